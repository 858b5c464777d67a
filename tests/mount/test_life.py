"""Random commands and mishaps, under running programs. After each, the owner does what `status` advises,
and the pool must be healthy with every file right.

LIFE_SEED picks the first life, and LIFE_MINUTES goes on with further ones for that long. Threads make two
runs of one seed differ a little.
"""

import contextlib
import itertools
import os
import time

import pytest

from harness import terrace
from life.events import EVENTS
from life.owner import Owner

FIRST_SEED = int(os.environ.get("LIFE_SEED", 1))
SECONDS = 60 * float(os.environ.get("LIFE_MINUTES", 0))


def live(home, seed, pools):
    """Every event once, in an order that the seed gives."""
    with contextlib.ExitStack() as stack:
        owner = Owner(stack, home, seed)
        pools[:] = [owner.pool]
        for event in owner.dice.sample(EVENTS, len(EVENTS)):
            print(f"seed {seed}, {len(owner.members())} disks, m={owner.redundancy}: {event.__name__}")
            event(owner)
            owner.follow_advice()
            owner.programs.verify()
            owner.keepsakes.verify()
            owner.keepsakes.take()
        member = owner.any_member()[1].member
        owner.pool.unmount()
        terrace("check", member, timeout=300)


@pytest.mark.root
@pytest.mark.timeout(SECONDS + 600)
def test_an_owner_who_follows_the_advice_keeps_every_file(scratch, request):
    end = time.monotonic() + SECONDS
    for seed in itertools.count(FIRST_SEED):
        (scratch / str(seed)).mkdir()
        live(scratch / str(seed), seed, request.node.pools)
        if time.monotonic() >= end:
            break
