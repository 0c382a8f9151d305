"""The name under which the release tests import parts of support.cluster."""

from .cluster import advertise_prefix, until  # noqa: F401
