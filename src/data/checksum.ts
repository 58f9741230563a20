import * as zlib from "node:zlib";

const TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

/** Missing before Node 20.15. */
const native = (zlib as Partial<typeof zlib>).crc32;

/** Below this the call into zlib costs more than the loop. */
const NATIVE_FROM_BYTES = 64;

export function crc32(buffer: Buffer, start: number, end: number): number {
  if (native && end - start >= NATIVE_FROM_BYTES) {
    return native(new Uint8Array(buffer.buffer, buffer.byteOffset + start, end - start));
  }
  let crc = -1;
  for (let i = start; i < end; i++) crc = TABLE[(crc ^ buffer[i]!) & 0xff]! ^ (crc >>> 8);
  return ~crc >>> 0;
}
