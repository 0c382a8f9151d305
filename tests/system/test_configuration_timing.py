"""Tests the timing section of the configuration, through --check."""

import pytest

from support.configuration import PORT, assert_fault, assert_valid


def timing(*lines):
    """A file with `lines` from line 4 on."""
    return PORT + "timing:\n" + "".join(f"  {line}\n" for line in lines)


@pytest.mark.parametrize("settings", [
    "",
    "literal: true",
    "literal: false, gather: 200ms, missing-type: 200ms, silence: 6s, negative: 10s, recheck: 2m",
    "gather: 20ms, missing-type: 20ms, silence: 1s, negative: 0, recheck: 10s",
    "gather: 2s, missing-type: 6s, silence: 6s, negative: 10000ms, recheck: 60m",
    "gather: 2000ms, missing-type: 2s, silence: 2s",
    "gather: 150 ms, recheck: 5 min",
    "gather: 1.1s, missing-type: .25s, silence: 0.1m, negative: 5.0s, recheck: 1.5min",
    "gather: 100MS, negative: 0s, silence: '3S'",
])
def test_accepted_timing(check, settings):
    assert_valid(check(f"{PORT}timing: {{{settings}}}\n"))


@pytest.mark.parametrize("key, value, cause", [
    ("gather", "200", "add a unit"),
    ("silence", "1.5", "add a unit"),
    ("gather", "0", "from 20ms to 2s"),
    ("gather", "19ms", "from 20ms to 2s"),
    ("gather", "2.001s", "from 20ms to 2s"),
    ("missing-type", "19ms", "from 20ms to 6s"),
    ("missing-type", "6001ms", "from 20ms to 6s"),
    ("silence", "999ms", "from 1s to 30s"),
    ("silence", "31s", "from 1s to 30s"),
    ("negative", "11s", "from 0 to 10s"),
    ("recheck", "9s", "from 10s to 60m"),
    ("recheck", "3601s", "from 10s to 60m"),
    ("recheck", "999999999999m", "from 10s to 60m"),
    ("gather", "20.5ms", "whole number of milliseconds"),
    ("negative", "500ms", "whole number of seconds"),
    ("recheck", "10.5s", "whole number of seconds"),
    *(("silence", value, "not a duration")
      for value in ("long", "s", "-1s", "1,5s", "1.s", "1d", "1m30s", "1e3ms", f"{2**64 + 5}s")),
    ("silence", "", "needs a value"),
    ("silence", "[1s]", "a single value"),
    ("literal", "maybe", "not one of"),
    ("wait", "1s", "unknown key"),
])
def test_a_wrong_value_is_explained(check, key, value, cause):
    assert_fault(check(timing(f"{key}: {value}")), 4, f"timing.{key}", cause)


@pytest.mark.parametrize("key", ["gather", "missing-type"])
def test_silence_is_the_longest_wait(check, key):
    assert_fault(check(timing(f"{key}: 1.5s", "silence: 1s")), 5, "timing.silence",
                 f"cannot be less than {key}")


@pytest.mark.parametrize("key", ["gather", "missing-type", "silence", "negative", "recheck"])
def test_literal_timing_takes_no_other_key(check, key):
    assert_fault(check(timing(f"{key}: 1s", "literal: true")), 4, f"timing.{key}",
                 "cannot be set with `literal: true`")


def test_a_long_silence_draws_a_warning(check):
    result = check(timing("silence: 30s"))
    assert result.returncode == 0 and "timing.silence: above 6s" in result.stderr
