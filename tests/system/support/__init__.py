"""What the system tests share, on top of the lab in scripts/lab.

    testbed         a daemon on a bare trunk, whose links and clients the test plays; start here
    trunk       the raw socket at that trunk's far end
    clients     DNS clients: by raw frames, and by the kernel's UDP and TCP
    messages    names, records, queries and mDNS messages
    frames      Ethernet, IP and UDP, written and checked without any of the daemon's code

A test never sleeps to wait for something. To show that a thing did not happen, it causes a later
event on the same path and waits for that.
"""

# Seconds after which a wait has failed. Far beyond any real delay, so that load cannot reach it.
TIMEOUT = 30
