"""What each release promised, and the code that records and observes it. See README.md."""

from pathlib import Path

# One folder for each release, named after its commit.
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/served.json"))
