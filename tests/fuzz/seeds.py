"""Usage: seeds.py DIRECTORY

Writes each target's first inputs to DIRECTORY/TARGET/seeds and its dictionary to
DIRECTORY/TARGET/words. The top of a target's source says what its leading bytes choose.
"""

import re
import struct
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

IMAGE_TIME = 1_800_000_000  # As in image.cpp.

REQUESTS = [
    b"set k 1 0 2\r\n12\r\nget k l\r\nincr k 1\r\ndecr k 99 noreply\r\ngets k\r\ndelete k\r\n",
    b"add k 0 9 1\r\nv\r\nappend k 0 0 1\r\nw\r\ncas k 0 0 1 2\r\nx\r\ngats 5 k\r\ntouch k -1\r\n",
    b"replace k 0 0 17\r\n12345678901234567\r\nprepend k 0 0 0\r\n\r\ndelete k 5\r\ngat 0 k\r\n",
    b"ms k 1 T9 F3 c k Oab ME\r\n1\r\nmg k v f c t s h l R30 u\r\nmd k I T5 q\r\nme k\r\nmn\r\n",
    b"ma ayBr b N0 J7 D2 MD v t\r\nmg ayBr b k N5 v\r\nms k 1 C1 I MA\r\nv\r\nmd k C2\r\n",
    b"ms k 1 MA N9 s E7\r\n1\r\nma k E8\r\nmg k C8 v\r\nmd k I E9\r\n"
    b"md k x F1 T5\r\nmg l N5 E1\r\n",
    b"gets noreply\r\nmd noreply\r\nmg noreply v\r\n",
    b"stats cachedump 1 5\r\nlru_crawler metadump 1,2\r\nlru_crawler mgdump all\r\n",
    b"version\r\nstats settings\r\nverbosity 1\r\nflush_all 2\r\nquit\r\n",
    b"set a 0 0 11\r\nuser secret\r\nget k\r\n",
    # Mutation is slow to reach the limits on keys and lines.
    b"set %s 0 0 1\r\nv\r\nmg %s b k v\r\n" % (b"k" * 250, b"ayBr" * 62),
    b"mg %s q k O1\r\nget k %s l\r\n" % (b"k" * 251, b"k" * 251),
    b"get k%s l\r\nmn%s\r\n" % (b" " * 300, b" " * 16_380),
]
# The first letter picks the request in replies.cpp.
REPLIES = [
    b"aVALUE k 1 2\r\nab\r\nEND\r\nEND\r\n",
    b"bVALUE k 1 2 9\r\nab\r\nVALUE k 0 0 9\r\n\r\nEND\r\n",
    b"akey=a%20%0Ab exp=-1 la=1 cas=2 fetch=no cls=1 size=63 flags=4\n",
    b"aITEM k [1 b; 0 s]\r\nEND\r\n",
    b"dTOUCHED\r\nNOT_FOUND\r\n",
    b"eSTORED\r\nSERVER_ERROR out of memory storing object\r\n",
    b"hEXISTS\r\nEX O7\r\n",
    b"iDELETED\r\nERROR\r\n",
    b"j12\r\nCLIENT_ERROR cannot increment or decrement non-numeric value\r\n",
    b"kVA 2 f1 c9 s2 O7\r\nab\r\nEN O7\r\n",
    b"lVA 1 f0 c1 s1 t-1 h1 l3 W X Z O7\r\nv\r\n",
    b"nHD c4 O7\r\nNS c0 O7\r\nMN\r\n",
    b"pVA 1 c3 O7\r\n5\r\nNF O7\r\n",
    b"qME k exp=-1 la=1 cas=2\r\n",
    b"rOK\r\n",
    b"rVERSION 1.6.45\r\nMN\r\nSTAT read_buf_mem_limit 9\r\nSTAT item_size_max 1\r\nEND\r\n",
    b"sSTAT pid 1\r\nSTAT version 1.6\r\nEND\r\n",
    b"bVALUE %s 0 65 1\r\n%s\r\nSERVER_ERROR %s\r\n" % (b"k" * 250, b"v" * 65, b"e" * 2030),
]
PROTOCOL_WORDS = [b"\r\n", b" noreply", b"-1", b"2592001", b"2147483648", b"4294967296"]
PROTOCOL_WORDS += [b"9223372036854775807", b"18446744073709551615", b"k" * 60]
FILE_WORDS = [b"\xef\xbb\xbf", b"\xff\xfe", b"//", b"/*", b"*/", b"\\u0000", b"\\n", b"1e999"]
FILE_WORDS += [b"${NUMBER}", b"${ODD}", b"${EMPTY:-x}", b"$${", b"[::1]:1", b"4294967296", b"-1"]


def frame(magic: int, opcode: int, extras: bytes, key: bytes, value: bytes, code: int = 0) -> bytes:
    body = extras + key + value
    fields = (magic, opcode, len(key), len(extras), 0, code, len(body), 7, 0)
    return struct.pack(">BBHBBHIIQ", *fields) + body


def requests() -> list[bytes]:
    store = frame(0x80, 0x01, bytes(8), b"k", b"12")
    binary = [
        store + frame(0x80, 0x0C, b"", b"k", b"") + frame(0x80, 0x04, b"", b"k", b""),
        store + frame(0x80, 0x05, bytes(20), b"k", b"") + frame(0x80, 0x0E, b"", b"k", b"3"),
        store + frame(0x80, 0x1D, bytes(4), b"k", b"") + frame(0x80, 0x08, bytes(4), b"", b""),
        frame(0x80, 0x01, bytes(8), b"k " * 93, b"v") + frame(0x80, 0x00, b"", b"k" * 250, b""),
        frame(0x80, 0x0D, b"", b"k" * 251, b"") + frame(0x80, 0x0C, b"", b"k" * 251, b""),
        frame(0x80, 0x21, b"", b"PLAIN", b"\0user\0secret") + frame(0x80, 0x10, b"", b"", b""),
    ]
    choices = (b"\0", b"\3", b"\14", b"\20")
    return [rules + b"\0" + sent for sent in REQUESTS + binary for rules in choices]


def replies() -> list[bytes]:
    binary = [
        b"a" + frame(0x81, 0x00, bytes(4), b"", b"ab"),
        b"e" + frame(0x81, 0x01, b"", b"", b"Too large.", code=3),
        b"j" + frame(0x81, 0x05, b"", b"", bytes(8)),
        b"s" + frame(0x81, 0x10, b"", b"pid", b"1") + frame(0x81, 0x10, b"", b"", b""),
        b"s" + frame(0x81, 0x10, b"", b"k" * 250, b"v" * 1700),
        b"a" + frame(0x81, 0x21, b"", b"", b"Authenticated"),
    ]
    lines = [protocol + sent for sent in REPLIES for protocol in (b"\0\0", b"\2\1")]
    return lines + [b"\1\0" + sent for sent in binary]


def images() -> list[bytes]:
    summary = struct.pack("<4Q", IMAGE_TIME, IMAGE_TIME - 9, 0, 50)
    items = b"".join(
        struct.pack("<BB4IQ", len(key), bits, 2, 7, expires, IMAGE_TIME, cas) + key + b"12"
        for key, bits, expires, cas in [(b"k", 1, 0, 3), (b"held", 8, IMAGE_TIME + 5, 2**63)]
    )
    return [b"\1" + b"".join(bytes([len(each)]) + each for each in (summary, items, items))]


def files(pattern: str) -> list[bytes]:
    return [path.read_bytes() for path in sorted(ROOT.glob(pattern)) if "schema" not in path.name]


def words_in(pattern: str) -> list[bytes]:
    """The short string literals of these sources, so that a new keyword needs no entry here."""
    return [word for text in files(pattern) for word in re.findall(rb'"([\w|-]{2,30})"', text)]


def write(directory: Path, seeds: list[bytes], words: list[bytes]) -> None:
    (directory / "seeds").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (directory / "seeds" / str(number)).write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in sorted(set(words)))
    (directory / "words").write_text("".join(f'"{word}"\n' for word in escaped))


def main(directory: Path) -> None:
    protocol = PROTOCOL_WORDS + words_in("common/protocol/**/*.cpp")
    write(directory / "requests", requests(), protocol)
    write(directory / "replies", replies(), protocol)

    settings = words_in("routing/config/*.cpp")
    members = [b'"%s":1,' % word for word in settings]
    examples = files("config/*.json") + files("tests/fuzz/*.json")
    write(directory / "configuration", examples, FILE_WORDS + settings + members)

    foreign = words_in("routing/import/*.cpp") + [b"&a ", b"*a", b"<<: ", b"---\n", b"  - "]
    small = [b"a:\n listen: 1.2.3.4:1\n servers:\n - b:1:1 c\n", b'{"route":"NullRoute"}']
    write(directory / "importers", files("tests/import/*.*") + small, FILE_WORDS + foreign)

    recipe = b"\1\1k\2\1l\0\2xx\3\1k\14\1k\15\1k\6\0\7\0"
    record = b"fleet 1 home 2 3 server 5 8 3 2 7 3 7 listed 1 6 a b:1 late 2 store 6 7 "
    record += b"chain 4 1 9 0 1 on 2 log 2 5 0 "
    journal_words = [b"\1\1k", *(word + b" " for word in record.split())]
    write(directory / "journal", [recipe, record, b"0 1 k 3 2 kk "], journal_words)
    write(directory / "image", images(), [b"keyway store\n\1", struct.pack("<I", IMAGE_TIME)])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
