# Run `make help` for the targets.

# SANITIZE=1 builds with ASan and UBSan, and SANITIZE=thread with TSan, each in a folder of its own.
BUILD  ?= build$(if $(SANITIZE),/$(or $(filter fuzz,$(SANITIZE)),$(if $(filter thread,$(SANITIZE)),tsan,asan)))
CFLAGS ?= -O2 -g
PREFIX ?= /usr/local
PYTHON := /usr/bin/python3
JOBS   := $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo) env FARLINK_BUILD=$(abspath $(BUILD)) \
          PYTHONDONTWRITEBYTECODE=1 \
          $(if $(FARLINK_CAPTURES),FARLINK_CAPTURES="$(FARLINK_CAPTURES)")

LIB_PACKAGES    := liburcu-qsbr liburcu-cds libxxhash libcrypto
DAEMON_PACKAGES := libdpdk libevent_core libevent_openssl libssl yaml-0.1 jansson libmnl libbpf libxdp \
                   libcap-ng libsystemd libmicrohttpd sqlite3 libcurl $(if $(SANITIZE),,jemalloc)

WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wformat=2 -Wvla -Wstrict-prototypes \
            -Wmissing-prototypes $(if $(WERROR),-Werror)
LANGUAGE := -std=c11 -D_GNU_SOURCE -D_LGPL_SOURCE -Ilib
ifeq ($(SANITIZE),thread)
# TSan ignores fences, and GCC warns of that. The doorbell's fences order wake-ups, not data.
CODEGEN := -fsanitize=thread -Wno-tsan
else ifdef SANITIZE
CODEGEN := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer \
           $(if $(filter fuzz,$(SANITIZE)),-fsanitize=fuzzer-no-link)
else
CODEGEN := -flto=auto -fstack-protector-strong -D_FORTIFY_SOURCE=2
endif

# Optimising each of the many unit tests as a whole would take minutes, so what they test has plain code too.
$(BUILD)/obj/lib/%.o $(BUILD)/obj/src/farlinkd/ipc/%.o $(BUILD)/obj/src/farlinkd/cluster/%.o \
$(BUILD)/obj/src/farlinkd/admin/%.o: \
    CODEGEN += $(if $(SANITIZE),,-ffat-lto-objects)
$(BUILD)/obj/tests/%.o $(BUILD)/tests/%: private CODEGEN += -fno-lto

# Of the product, only dataplane/ is given DPDK's headers, so nothing else can come to need them.
DPDK_CFLAGS = $(patsubst -I%,-isystem %,$(shell pkg-config --cflags libdpdk))
flags_for = $(LANGUAGE) \
            $(if $(filter src/farlinkd/% bench/load/% tests/fuzz/% tests/unit/ipc/% \
                 tests/unit/cluster/% tests/unit/admin/%,$1),-Isrc/farlinkd) \
            $(if $(filter src/% tests/fuzz/%,$1),-Isrc) $(if $(filter tests/%,$1),-Itests/unit) \
            $(if $(filter src/farlinkd/dataplane/% bench/load/% tests/faults/%,$1),$(DPDK_CFLAGS))
link = $(CC) $(CFLAGS) $(CODEGEN) $(WARNINGS) $(LDFLAGS) -pthread -o $@ $^ \
       $(shell pkg-config --libs $1)

# With LTO the linker sees no call of malloc, and would leave the library out as unneeded.
JEMALLOC := -Wl,--no-as-needed -ljemalloc

sources = $(sort $(shell find $1 -name '$2' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$1)

LIB_SOURCES     := $(call sources,lib,*.c)
DAEMON_SOURCES  := $(call sources,src/farlinkd,*.c)
CLIENT_SOURCES  := $(call sources,src/farlinkctl,*.c)
UNIT_SOURCES    := $(call sources,tests/unit,test_*.c)
SUPPORT_SOURCES := $(filter-out $(UNIT_SOURCES),$(call sources,tests/unit,*.c))
C_SOURCES       := $(call sources,lib src tests bench,*.c)
PAGE            := src/farlinkd/admin/page
UNIT_TESTS      := $(patsubst %.c,$(BUILD)/%,$(UNIT_SOURCES))
RACE_TESTS      := $(addprefix build/tsan/tests/unit/,proxy/test_stress ipc/test_queue ipc/test_threads)
FUZZ_TARGETS    := $(patsubst tests/fuzz/fuzz_%.c,%,$(call sources,tests/fuzz,fuzz_*.c))
FUZZED_SOURCES  := $(filter-out %/test.c,$(SUPPORT_SOURCES)) $(addprefix src/farlinkd/,admin/request.c \
                   admin/fields.c cluster/etcd_json.c cluster/replica.c) \
                   $(call sources,$(addprefix src/farlinkd/,config store ipc os),*.c)

.PHONY: all help deps have-deps demo demo-network demo-stop test unit-tests run-unit-tests race-test \
        system-tests fuzz soak bench install deb lint format clean
.SECONDARY:
.DELETE_ON_ERROR:
MAKEFLAGS += --no-print-directory

all: $(BUILD)/farlinkd $(BUILD)/farlinkctl ## Build build/farlinkd and build/farlinkctl

help: ## Show this list
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile
	@echo 'SANITIZE=1 builds and tests with ASan and UBSan; WERROR=1 makes warnings errors.'

deps: ## Install the packages that the build needs
	@scripts/install-deps build

demo: ## Find printers across VLANs in a lab of namespaces; KEEP=1 leaves it running
	@scripts/install-deps build lab
	@$(MAKE) $(JOBS) all
	@$(AS_ROOT) scripts/demo $(if $(KEEP),--keep)

demo-network: ## Watch two proxies name themselves through etcd
	@scripts/install-deps build network
	@$(MAKE) $(JOBS) all
	@$(AS_ROOT) scripts/demo-network

demo-stop: ## End a demo that KEEP=1 left running
	@$(AS_ROOT) scripts/demo --stop

test: ## Install what is missing, then run the unit and system tests
	@scripts/install-deps build test
	@$(MAKE) unit-tests
	@$(MAKE) system-tests

unit-tests: ## Run only the cmocka tests, of lib/ and of parts of the daemon
	@$(MAKE) $(JOBS) run-unit-tests

run-unit-tests: $(UNIT_TESTS)
	@status=0; for test in $^; do $$test || status=1; done; exit $$status

race-test: ## Run the tests of the cache's readers and of ipc/ under ThreadSanitizer
	@$(MAKE) $(JOBS) SANITIZE=thread $(RACE_TESTS)
	@status=0; for test in $(RACE_TESTS); do setarch -R $$test || status=1; done; exit $$status

system-tests: ## Run only the pytest tests of the daemon; ARGS='-k tcp' picks some
	@$(MAKE) $(JOBS) all $(FUZZ_TARGETS:%=$(BUILD)/replay_%) $(BUILD)/faults.so
	@$(AS_ROOT) $(PYTHON) -m pytest -c tests/system/pytest.ini tests/system $(ARGS)

fuzz: ## Give each libFuzzer target ten minutes; ARGS=--help lists the options
	@scripts/install-deps build fuzz
	@$(MAKE) $(JOBS) SANITIZE=fuzz CC=clang $(FUZZ_TARGETS:%=build/fuzz/fuzz_%)
	@scripts/fuzz build/fuzz $(ARGS)

soak: ## Compare a busy daemon with a model for MINUTES (20)
	@scripts/install-deps build test
	@$(MAKE) $(JOBS) all
	@$(AS_ROOT) FARLINK_SOAK_MINUTES=$(or $(MINUTES),20) $(PYTHON) -m pytest -c tests/system/pytest.ini \
	    -n 0 -s tests/system/test_soak.py

bench: ## Measure capacity and latency beside Knot and NSD; ARGS=--help lists the options
	@scripts/install-deps build bench
	@$(MAKE) $(JOBS) all $(BUILD)/echo $(BUILD)/generator $(BUILD)/nodes
	@$(AS_ROOT) bench/run $(ARGS)

install: all ## Install under PREFIX (/usr/local), or under DESTDIR and PREFIX
	@scripts/install-files $(BUILD) '$(PREFIX)' '$(DESTDIR)'

deb: ## Install what is missing, then build a Debian package in build/
	@scripts/install-deps build deb
	@$(MAKE) $(JOBS) all
	@scripts/make-deb $(BUILD)

lint: ## Run the format checks and static analysis on C, Python and shell
	@scripts/install-deps build test lint
	@scripts/lint
	@$(MAKE) $(JOBS) $(C_SOURCES:%=tidy/%)

# It runs before any sanitizer is ready, so it has none.
$(BUILD)/faults.so: tests/faults/faults.c
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(call flags_for,$<) $(WARNINGS) -fno-builtin -shared -fPIC -o $@ $<

tidy/%.c:
	@echo "TIDY $*.c"
	@clang-tidy --quiet $*.c -- $(call flags_for,$*.c) $(WARNINGS) -fno-caret-diagnostics

format: ## Format the C sources
	clang-format -i $(call sources,lib src tests bench,*.[ch])

clean: ## Remove what the build made
	rm -rf $(BUILD)

have-deps:
	@pkg-config --exists $(LIB_PACKAGES) $(DAEMON_PACKAGES) || \
	    { echo 'Some libraries are missing. "make deps" installs them.' >&2; exit 1; }

$(BUILD)/obj/%.o: %.c Makefile | have-deps
	@echo "CC   $<"
	@mkdir -p $(@D)
	@$(CC) $(call flags_for,$<) $(CPPFLAGS) $(CFLAGS) $(CODEGEN) $(WARNINGS) -MMD -MP -c -o $@ $<

$(BUILD)/libfarlink.a: $(call objects,$(LIB_SOURCES))
	@rm -f $@
	@$(AR) rcs $@ $^

$(BUILD)/obj/page.o: $(PAGE)/page.S $(wildcard $(PAGE)/*)
	@mkdir -p $(@D)
	@$(CC) -Wa,-I$(PAGE) -c -o $@ $<

$(BUILD)/farlinkd: $(call objects,$(DAEMON_SOURCES)) $(BUILD)/obj/page.o $(BUILD)/libfarlink.a
	@echo "LINK $@"
	@$(call link,$(DAEMON_PACKAGES) $(LIB_PACKAGES)) -lcsv $(if $(SANITIZE),,$(JEMALLOC))

$(BUILD)/farlinkctl: $(call objects,$(CLIENT_SOURCES)) $(BUILD)/libfarlink.a
	@echo "LINK $@"
	@$(call link,jansson libssl $(LIB_PACKAGES))

$(BUILD)/echo $(BUILD)/generator: $(BUILD)/%: $(BUILD)/obj/bench/load/%.o \
        $(call objects,bench/load/device.c bench/load/script.c src/farlinkd/dataplane/pool.c)
	@echo "LINK $@"
	@$(call link,libdpdk)

$(BUILD)/nodes: $(call objects,bench/load/nodes.c src/farlinkd/cluster/etcd.c \
        src/farlinkd/cluster/etcd_client.c src/farlinkd/cluster/etcd_json.c) $(BUILD)/libfarlink.a
	@echo "LINK $@"
	@$(call link,libevent_core libcurl jansson $(LIB_PACKAGES)) $(if $(SANITIZE),,$(JEMALLOC))

$(BUILD)/libfuzzed.a: $(call objects,$(FUZZED_SOURCES))
	@rm -f $@
	@$(AR) rcs $@ $^

FUZZ_PARTS    = $(BUILD)/obj/tests/fuzz/fuzz.o $(BUILD)/libfuzzed.a $(BUILD)/libfarlink.a
FUZZ_PACKAGES = cmocka yaml-0.1 jansson libssl libmnl $(LIB_PACKAGES)

$(BUILD)/fuzz_%: $(BUILD)/obj/tests/fuzz/fuzz_%.o $(FUZZ_PARTS)
	@echo "LINK $@"
	@$(call link,$(FUZZ_PACKAGES)) -lcsv -fsanitize=fuzzer

$(BUILD)/replay_%: $(BUILD)/obj/tests/fuzz/fuzz_%.o $(BUILD)/obj/tests/fuzz/replay.o $(FUZZ_PARTS)
	@echo "LINK $@"
	@$(call link,$(FUZZ_PACKAGES)) -lcsv

$(BUILD)/tests/unit/ipc/%: $(BUILD)/obj/tests/unit/ipc/%.o $(BUILD)/obj/tests/unit/support/test.o \
        $(call objects,$(call sources,src/farlinkd/ipc,*.c)) $(BUILD)/libfarlink.a
	@echo "LINK $@"
	@mkdir -p $(@D)
	@$(call link,cmocka $(LIB_PACKAGES))

$(BUILD)/tests/unit/cluster/%: $(BUILD)/obj/tests/unit/cluster/%.o $(BUILD)/obj/tests/unit/support/test.o \
        $(call objects,src/farlinkd/cluster/etcd_client.c src/farlinkd/cluster/etcd_json.c) \
        $(BUILD)/libfarlink.a
	@echo "LINK $@"
	@mkdir -p $(@D)
	@$(call link,cmocka libevent_core libcurl jansson $(LIB_PACKAGES))

$(BUILD)/tests/unit/admin/%: $(BUILD)/obj/tests/unit/admin/%.o $(BUILD)/obj/tests/unit/support/test.o \
        $(call objects,src/farlinkd/admin/conditions.c src/farlinkd/admin/selection.c) $(BUILD)/libfarlink.a
	@echo "LINK $@"
	@mkdir -p $(@D)
	@$(call link,cmocka $(LIB_PACKAGES))

$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(call objects,$(SUPPORT_SOURCES)) $(BUILD)/libfarlink.a
	@echo "LINK $@"
	@mkdir -p $(@D)
	@$(call link,cmocka $(LIB_PACKAGES))

-include $(patsubst %.c,$(BUILD)/obj/%.d,$(C_SOURCES))
