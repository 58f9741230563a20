// A record of the shared log, as it lies in a segment:
//
//   marker (8) | u32 length | u32 CRC-32 of the body | u32 salt | u32 count | u32 digest | u48 looked | u16 kind |
//   u32 check of these | body: f64 time | u48 counter | u8 length of the member | member | payload | end mark
//
// Any process can die in the middle of an append, and the next one appends right behind it. The marker is what lets
// every reader find that next record: it is nowhere else in a record, because the salt masks a body that holds it.
// `count`, `digest` and `looked` say what the writer had read, so that later records vouch for earlier ones.

import { copyBytes } from "../../../data/bytes.js";
import { crc32 } from "../../../data/checksum.js";

export const MARKER_BYTES = 8;
export const HEADER_BYTES = 40;
const At = { Length: 8, Crc: 12, Salt: 16, Count: 20, Digest: 24, Looked: 28, Kind: 34, Check: 36 } as const;
const TIME_AT = HEADER_BYTES;
const COUNTER_AT = TIME_AT + 8;
const MEMBER_AT = COUNTER_AT + 6;
/** Two bits or more away from zero and from every byte of a marker, so that no flipped bit makes a record look short. */
const END_MARK = 0x0a;

export const RecordKind = {
  Batch: 0,
  /** The first piece of a large batch. Its payload starts with the length of the whole, as a u32. */
  FirstPiece: 1,
  NextPiece: 2,
  /** Ends the segment, and names the next. All behind the first seal is void. */
  Seal: 3,
  /** The log before this segment is on the disk, so a power loss cannot have cut it short. */
  Synced: 4,
  Hint: 5,
} as const;
export type RecordKind = (typeof RecordKind)[keyof typeof RecordKind];

export interface Contents {
  readonly kind: RecordKind;
  readonly time: number;
  readonly member: string;
  readonly counter: number;
  readonly payload: Buffer;
}

/** What a writer had read of a segment. */
export interface Seen {
  /** How many whole records, and a digest of them. */
  readonly count: number;
  readonly digest: number;
  /** How many bytes of the file, whatever they held. */
  readonly looked: number;
}

export interface StoredRecord extends Contents, Seen {
  readonly bytes: number;
  /** Its header's check, which tells it from any other record. */
  readonly check: number;
}

/** Its first byte is in no other place of it, so it cannot overlap itself. `instance` is a random id. */
export function markerOf(instance: string): Buffer {
  return Buffer.from([
    0xff,
    ...Buffer.from(instance, "latin1")
      .subarray(0, MARKER_BYTES - 1)
      .map((byte) => byte | 0x80),
  ]);
}

/** No two values of `word` give the same result. */
export function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return (product << 13) | (product >>> 19);
}

function wordAt(bytes: Buffer, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
}

function headerCheck(bytes: Buffer, at: number): number {
  let hash = 0x6d766968;
  for (let i = At.Length; i < At.Check; i += 4) hash = mix(hash, wordAt(bytes, at + i));
  return hash;
}

function mask(bytes: Buffer, start: number, end: number, salt: number): void {
  for (let i = start; i < end; i++) bytes[i]! ^= salt >>> (8 * ((i - start) & 3));
}

export function encodeRecord(marker: Buffer, seen: Seen, { kind, time, member, counter, payload }: Contents): Buffer {
  const payloadAt = MEMBER_AT + 1 + member.length;
  const length = payloadAt + payload.length + 1;
  const record = Buffer.allocUnsafe(length);
  for (let salt = 0; ; salt = mix(salt, length)) {
    copyBytes(marker, 0, MARKER_BYTES, record, 0);
    record.writeDoubleLE(time, TIME_AT);
    record.writeUIntLE(counter, COUNTER_AT, 6);
    record[MEMBER_AT] = member.length;
    for (let i = 0; i < member.length; i++) record[MEMBER_AT + 1 + i] = member.charCodeAt(i);
    copyBytes(payload, 0, payload.length, record, payloadAt);
    if (salt !== 0) mask(record, HEADER_BYTES, length - 1, salt);
    record[length - 1] = END_MARK;
    record.writeUInt32LE(length, At.Length);
    record.writeUInt32LE(crc32(record, HEADER_BYTES, length), At.Crc);
    record.writeInt32LE(salt, At.Salt);
    record.writeUInt32LE(seen.count, At.Count);
    record.writeInt32LE(seen.digest, At.Digest);
    record.writeUIntLE(seen.looked, At.Looked, 6);
    record.writeUInt16LE(kind, At.Kind);
    record.writeInt32LE(headerCheck(record, 0), At.Check);
    if (record.indexOf(marker, 1) < 0) return record;
  }
}

export function checkOf(record: Buffer): number {
  return wordAt(record, At.Check);
}

export function kindAt(bytes: Buffer, at: number): RecordKind {
  return bytes[at + At.Kind] as RecordKind;
}

export function hasMarker(bytes: Buffer, at: number, marker: Buffer): boolean {
  return wordAt(bytes, at) === wordAt(marker, 0) && wordAt(bytes, at + 4) === wordAt(marker, 4);
}

/** The length of the record whose header is at `at`, whatever its marker; 0 unless a sound header is there. */
export function lengthAt(bytes: Buffer, at: number): number {
  if (at + HEADER_BYTES > bytes.length || wordAt(bytes, at + At.Check) !== headerCheck(bytes, at)) return 0;
  const length = wordAt(bytes, at + At.Length) >>> 0;
  return length > MEMBER_AT + 1 ? length : 0;
}

export function seenAt(bytes: Buffer, at: number): Seen {
  const count = wordAt(bytes, at + At.Count) >>> 0;
  return { count, digest: wordAt(bytes, at + At.Digest), looked: bytes.readUIntLE(at + At.Looked, 6) };
}

let lastMember = "";

/** Records of one member come in runs. */
function memberAt(bytes: Buffer, at: number, length: number): string {
  let same = length === lastMember.length;
  for (let i = 0; same && i < length; i++) same = bytes[at + i] === lastMember.charCodeAt(i);
  return same ? lastMember : (lastMember = bytes.toString("latin1", at, at + length));
}

/** The record with a sound header at `at`, unless its body fails the checksum. */
export function decodeRecord(bytes: Buffer, at: number, length: number): StoredRecord | undefined {
  if ((crc32(bytes, at + HEADER_BYTES, at + length) | 0) !== wordAt(bytes, at + At.Crc)) return undefined;
  const salt = wordAt(bytes, at + At.Salt);
  if (salt !== 0) {
    bytes = Buffer.from(bytes.subarray(at, at + length));
    at = 0;
    mask(bytes, HEADER_BYTES, length - 1, salt);
  }
  const memberBytes = bytes[at + MEMBER_AT]!;
  return {
    kind: kindAt(bytes, at),
    time: bytes.readDoubleLE(at + TIME_AT),
    member: memberAt(bytes, at + MEMBER_AT + 1, memberBytes),
    counter: bytes.readUIntLE(at + COUNTER_AT, 6),
    payload: bytes.subarray(at + MEMBER_AT + 1 + memberBytes, at + length - 1),
    count: wordAt(bytes, at + At.Count) >>> 0,
    digest: wordAt(bytes, at + At.Digest),
    looked: bytes.readUIntLE(at + At.Looked, 6),
    bytes: length,
    check: wordAt(bytes, at + At.Check),
  };
}
