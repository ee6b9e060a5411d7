"""Another name for `bayeskrig._frames`."""

from bayeskrig._frames import *  # noqa: F403
