"""Damages a file's bytes as a power loss or a failing disk does. The fuzzer in the benchmarks uses it too."""


def damaged(data, random):
    """Return `data` with one to four faults, which the random.Random `random` chooses."""
    data = bytearray(data)
    for _ in range(random.randint(1, 4)):
        # Headers and indexes lie near the ends of a file, so those are hit more often.
        reach = random.choice([len(data), min(len(data), 300), min(len(data), 20_000)])
        distance = random.randrange(reach or 1)
        start = random.choice([distance, distance, max(0, len(data) - 1 - distance)])
        length = random.choice([1, 2, 4, 8, 64, 4096])
        match random.choice(["truncate", "zeros", "ones", "misplaced block", "noise", "noise"]):
            case "truncate":
                del data[start:]
            case "zeros":
                data[start : start + length] = bytes(length)
            case "ones":
                data[start : start + length] = b"\xff" * length
            case "misplaced block":
                source = random.randrange(len(data) or 1)
                data[start : start + length] = data[source : source + length]
            case "noise":
                data[start : start + length] = random.randbytes(length)
    return bytes(data)
