"""The files that some workloads read from their working directory.

"certificate": `certificate.pem` is self-signed for localhost, and `key.pem` is its P-256 key.
"blocks": `blocks` has 1,024 blocks of 4 KiB, and `block-0` to `block-63` have one each. A block is
filled with its own number, as little-endian words of 8 bytes.
"""

from programs import output_of

BLOCK_BYTES, BLOCKS, SMALL_FILES = 4096, 1024, 64


def write_certificate(directory):
    output_of(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
               "-noenc", "-days", "30", "-subj", "/CN=localhost", "-keyout", "key.pem",
               "-out", "certificate.pem"], cwd=directory)


def write_blocks(directory):
    blocks = [number.to_bytes(8, "little") * (BLOCK_BYTES // 8) for number in range(BLOCKS)]
    (directory / "blocks").write_bytes(b"".join(blocks))
    for number in range(SMALL_FILES):
        (directory / f"block-{number}").write_bytes(blocks[number])


class Inputs:
    """Writes each kind of input when it is first asked for, and leaves it for runs by hand."""

    def __init__(self, directory):
        self.directory = directory
        self.written = set()

    def directory_with(self, kind):
        """Returns None if `kind` is empty, because any directory will do."""
        if not kind:
            return None
        if kind not in self.written:
            self.directory.mkdir(exist_ok=True)
            {"certificate": write_certificate, "blocks": write_blocks}[kind](self.directory)
            self.written.add(kind)
        return self.directory
