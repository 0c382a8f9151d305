"""Code that the system tests share, on top of the lab in scripts/lab.

    testbed     a daemon on a veth trunk, whose devices and clients the test acts as; start here
    trunk       the raw socket at that trunk's far end, and the frames that it receives
    clients     DNS clients: by raw frames, and by the kernel's UDP, TCP and TLS
    messages    names, records, queries and mDNS messages

A test never sleeps to wait for something. To show that a thing did not happen, it causes a later
event on the same path and waits for that.
"""

# Seconds after which a wait has failed. Far beyond any real delay, so that load cannot reach it.
TIMEOUT = 30
