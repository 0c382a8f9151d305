# The choices, spellings of a switch and kinds of device that the other files do not use.
server: {log-level: debug}
workers: {poll: busy, hugepages: no}
timing: {literal: yes}
ports:
  - {device: absent0, driver: af_xdp}
  - {device: "0000:03:00.0"}
  - {name: memory, device: "net_memif0,role=server"}
llq: {enabled: off}
dnssec: {enabled: on, algorithm: ED25519}
srp: {tsr: {order: draft}}
network: {naming: flat}
