"""Gives each test a ROS domain that no other test on this computer is using, so that tests can run in parallel."""

import collections
import itertools
import os
import socket

# From 102 on, DDS's ports would be among Linux's ephemeral ones. 0 is everybody's default, and 60 to 79 are the demo's.
_DOMAINS = [*range(1, 60), *range(80, 102)]
_candidates = (_DOMAINS[number % len(_DOMAINS)] for number in itertools.count(os.getpid()))
# A reservation is a bound abstract socket, which the kernel frees with its process. The last few are kept, because a
# test's processes may outlive it for a moment.
_reservations = collections.deque(maxlen=3)


def fresh_domain():
    """Reserve a domain, export it for this process's children, and return it."""
    for domain in itertools.islice(_candidates, len(_DOMAINS)):
        reservation = socket.socket(socket.AF_UNIX)
        try:
            reservation.bind(f"\0uw_enhance_ros test domain {domain}")
        except OSError:
            reservation.close()
            continue
        if len(_reservations) == _reservations.maxlen:
            _reservations.popleft().close()
        _reservations.append(reservation)
        os.environ["ROS_DOMAIN_ID"] = str(domain)
        return domain
    raise RuntimeError("Every ROS domain is taken by other test processes. Run fewer of them at once.")
