// The one framing, for sockets, snapshots, the head of a segment, and the records of format 1:
//
//   u32 body length | u32 head length | u32 CRC-32 of the body | u32 check of these three | body
//
// The body is a head (a MessagePack array whose first item is the frame's type), a raw payload and an end mark. The
// header has its own check, so that a damaged length is never mistaken for a frame that was cut short.

import { arrayFromWire, copyBytes, NO_BYTES, pack, unpack } from "../../../data/bytes.js";
import { crc32 } from "../../../data/checksum.js";
import type { File } from "../host.js";

/** The types of the frames in files. */
export const FileFrame = {
  /** A chunk of a snapshot. */
  Chunk: 6,
  /** Of format 1: position, term, time, member, counter; a batch. */
  Record: 8,
  /** The format version, and what the file is. */
  Format: 11,
} as const;

export const HEADER_BYTES = 16;
/** The largest value, and room for what travels with it. */
export const MAX_BODY_BYTES = 1100 * 1024 * 1024;

/** A whole frame never ends in zeros, which is how a file looks where power loss came before the write. */
const END_MARK = 0x0a;

export interface Frame {
  readonly head: unknown[];
  readonly payload: Buffer;
}

function headerCheck(bodyBytes: number, headBytes: number, crc: number): number {
  return (bodyBytes ^ ((headBytes << 11) | (headBytes >>> 21)) ^ ((crc << 22) | (crc >>> 10)) ^ 0x6d766968) >>> 0;
}

export function encodeFrame(head: unknown[], payload: Buffer = NO_BYTES): Buffer {
  const { buffer, start, end } = pack(head);
  const headBytes = end - start;
  const bodyBytes = headBytes + payload.length + 1;
  const frame = Buffer.allocUnsafe(HEADER_BYTES + bodyBytes);
  copyBytes(buffer, start, end, frame, HEADER_BYTES);
  frame.set(payload, HEADER_BYTES + headBytes);
  frame[frame.length - 1] = END_MARK;
  const crc = crc32(frame, HEADER_BYTES, frame.length);
  frame.writeUInt32LE(bodyBytes, 0);
  frame.writeUInt32LE(headBytes, 4);
  frame.writeUInt32LE(crc, 8);
  frame.writeUInt32LE(headerCheck(bodyBytes, headBytes, crc), 12);
  return frame;
}

/** The whole size of the frame whose header is at `at`. Throws if that is no header. */
export function frameBytes(buffer: Buffer, at: number, maxBodyBytes = MAX_BODY_BYTES): number {
  const bodyBytes = buffer.readUInt32LE(at);
  const headBytes = buffer.readUInt32LE(at + 4);
  if (buffer.readUInt32LE(at + 12) !== headerCheck(bodyBytes, headBytes, buffer.readUInt32LE(at + 8))) {
    throw new Error("a frame's header is damaged");
  }
  if (bodyBytes > maxBodyBytes || headBytes >= bodyBytes) throw new Error("a frame is too long");
  return HEADER_BYTES + bodyBytes;
}

/** Throws if the body of the frame from `at` to `end` is damaged. */
export function verifyFrame(buffer: Buffer, at: number, end: number): void {
  if (crc32(buffer, at + HEADER_BYTES, end) !== buffer.readUInt32LE(at + 8)) throw new Error("a checksum is wrong");
}

export function decodeFrame(buffer: Buffer, at: number, end: number): Frame {
  verifyFrame(buffer, at, end);
  const payloadAt = at + HEADER_BYTES + buffer.readUInt32LE(at + 4);
  const head = arrayFromWire(unpack(buffer, at + HEADER_BYTES, payloadAt));
  return { head, payload: payloadAt === end - 1 ? NO_BYTES : buffer.subarray(payloadAt, end - 1) };
}

/** The frame at an offset of a file, with its size. Throws unless it is whole, and of that type. */
export function readFrame(file: File, offset: number, type: number): Frame & { bytes: number } {
  const header = file.read(offset, HEADER_BYTES);
  const bytes = header.length < HEADER_BYTES ? Infinity : frameBytes(header, 0);
  if (offset + bytes > file.size()) throw new Error("it is cut short");
  const frame = decodeFrame(file.read(offset, bytes), 0, bytes);
  if (frame.head[0] !== type) throw new Error("a frame is out of place");
  return { ...frame, bytes };
}

/** A header is believed this far before the bytes have come. */
const TRUSTED_BYTES = 1024 * 1024;

/** Cuts a stream into frames, each copied once into a buffer of its own, which a replica can then keep. */
export class FrameReader {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  /** The frame being collected, once its header is whole. */
  private frame: Buffer | undefined;
  private frameBytes = 0;
  private heldBytes = 0;

  constructor(public maxBodyBytes = MAX_BODY_BYTES) {}

  /** Keeps nothing of `chunk`. Throws on damage, after which the stream is useless. */
  push(chunk: Buffer, onFrame: (frame: Frame) => void): void {
    const { length } = chunk;
    for (let at = 0; at < length;) {
      if (this.frame === undefined && this.heldBytes === 0 && length - at >= HEADER_BYTES) this.begin(chunk, at);
      const target = this.frame ?? this.header;
      const end = Math.min(length, at + target.length - this.heldBytes);
      copyBytes(chunk, at, end, target, this.heldBytes);
      this.heldBytes += end - at;
      at = end;
      if (this.heldBytes < target.length) return;

      if (target === this.header) {
        this.begin(target, 0).set(target);
      } else if (target.length < this.frameBytes) {
        (this.frame = Buffer.allocUnsafe(Math.min(this.frameBytes, 8 * target.length))).set(target);
      } else {
        this.frame = undefined;
        this.heldBytes = 0;
        onFrame(decodeFrame(target, 0, target.length));
      }
    }
  }

  private begin(buffer: Buffer, at: number): Buffer {
    this.frameBytes = frameBytes(buffer, at, this.maxBodyBytes);
    return (this.frame = Buffer.allocUnsafe(Math.min(this.frameBytes, TRUSTED_BYTES)));
  }
}
