import { copyBytes, NO_BYTES, pack, type Span } from "./bytes.js";

const SLAB_BYTES = 64 * 1024;
/** From this size on, bytes get a buffer to themselves, or stay in the one they came in. */
const LARGE_BYTES = 16 * 1024;
/** Dead bytes that are not worth a repack, however small the store. */
const SLACK_BYTES = 2 * 1024 * 1024;

/**
 * Holds the bytes of committed values. They stay in the batches they arrived in, so one live value can keep many
 * dead ones in memory. When the dead outweigh the live, the live ones are moved together, a few at a time.
 */
export class Arena {
  private slab: Buffer = NO_BYTES;
  private used = 0;
  /** The size of all buffers taken on since the last repack began. */
  private heldBytes = 0;

  /** Keeps bytes that nobody will overwrite. */
  adopt(bytes: Span): Span {
    const length = bytes.end - bytes.start;
    if (length < LARGE_BYTES) return this.copy(bytes);
    const pinned = bytes.buffer.buffer.byteLength;
    if (length < pinned * 0.6) return this.copy(bytes);
    this.heldBytes += pinned;
    return bytes;
  }

  copy({ buffer, start, end }: Span): Span {
    const length = end - start;
    if (length >= LARGE_BYTES) {
      const own = this.allocate(length);
      copyBytes(buffer, start, end, own, 0);
      return { buffer: own, start: 0, end: length };
    }
    if (this.used + length > this.slab.length) {
      this.slab = this.allocate(SLAB_BYTES);
      this.used = 0;
    }
    copyBytes(buffer, start, end, this.slab, this.used);
    return { buffer: this.slab, start: this.used, end: (this.used += length) };
  }

  /** A number, encoded as msgpackr would. Counters are mostly small whole numbers, and those are done in place. */
  number(value: number): Span {
    if (value >>> 0 !== value || this.used + 5 > this.slab.length) return this.copy(pack(value));
    const { slab, used: start } = this;
    const length = value < 0x80 ? 0 : value < 0x100 ? 1 : value < 0x10000 ? 2 : 4;
    slab[start] = length === 0 ? value : 0xcc + (length >> 1);
    for (let i = 1; i <= length; i++) slab[start + i] = value >>> (8 * (length - i));
    return { buffer: slab, start, end: (this.used += 1 + length) };
  }

  /** Whether the dead bytes call for a repack. If so, the caller is to adopt every live value again. */
  startRepack(liveBytes: number): boolean {
    if (this.heldBytes <= 2 * liveBytes + SLACK_BYTES) return false;
    this.heldBytes = 0;
    return true;
  }

  private allocate(bytes: number): Buffer {
    this.heldBytes += bytes;
    return Buffer.allocUnsafeSlow(bytes);
  }
}
