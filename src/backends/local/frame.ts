// The one framing, for sockets, log segments and snapshots:
//
//   u32 body length | u32 head length | u32 CRC-32 of the body | u32 check of these three | body
//
// The body is a head (a MessagePack array whose first item is the frame's type), a raw payload and an end mark. The
// header has its own check, so that a damaged length is never mistaken for a frame that was cut short.

import { arrayFromWire, copyBytes, NO_BYTES, pack, unpack } from "../../data/bytes.js";
import { crc32 } from "../../data/checksum.js";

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

export function joinFrames(frames: Buffer[]): Buffer {
  return frames.length === 1 ? frames[0]! : Buffer.concat(frames);
}

/** Cuts a stream into frames. It holds only bytes that have arrived, whatever length a header claims. */
export class FrameReader {
  private parts: Buffer[] = [];
  private heldBytes = 0;
  /** The size of the frame being collected, or of a header while that is unknown. */
  private neededBytes = HEADER_BYTES;

  constructor(public maxBodyBytes = MAX_BODY_BYTES) {}

  /** Throws on damage, after which the stream is useless. */
  push(chunk: Buffer, onFrame: (frame: Frame) => void): void {
    let at = 0;
    while (this.heldBytes > 0) {
      const part = chunk.subarray(at, at + this.neededBytes - this.heldBytes);
      at += part.length;
      this.parts.push(part);
      if ((this.heldBytes += part.length) < this.neededBytes) return;
      const whole = Buffer.concat(this.parts);
      this.parts = [];
      this.heldBytes = 0;
      this.read(whole, 0, onFrame);
    }
    this.read(chunk, at, onFrame);
  }

  private read(buffer: Buffer, at: number, onFrame: (frame: Frame) => void): void {
    while (at < buffer.length) {
      const left = buffer.length - at;
      this.neededBytes = left < HEADER_BYTES ? HEADER_BYTES : frameBytes(buffer, at, this.maxBodyBytes);
      if (left < this.neededBytes) {
        this.parts.push(buffer.subarray(at));
        this.heldBytes = left;
        return;
      }
      onFrame(decodeFrame(buffer, at, (at += this.neededBytes)));
    }
  }
}
