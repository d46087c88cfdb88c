"""Damages data as power loss and failing disks do. The fuzzer uses it too."""


def damaged(data, random):
    data = bytearray(data)
    for _ in range(random.randint(1, 4)):
        at = random.randrange(random.choice([len(data), min(len(data), 300), min(len(data), 20_000)]) or 1)
        at = random.choice([at, at, max(0, len(data) - 1 - at)])
        length = random.choice([1, 2, 4, 8, 64, 4096])
        match random.randrange(6):
            case 0:
                del data[at:]
            case 1:
                data[at : at + length] = bytes(length)
            case 2:
                data[at : at + length] = b"\xff" * length
            case 3:
                source = random.randrange(len(data) or 1)
                data[at : at + length] = data[source : source + length]
            case _:
                data[at : at + length] = random.randbytes(length)
    return bytes(data)
