"""The earlier path of `alloc_env.playing.isolation`."""

from alloc_env.playing.isolation import seeded as seeded
