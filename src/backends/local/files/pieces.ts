// A large batch goes into the log in pieces: the kernel holds up every other append during a write, and a reader must
// be able to stop between two. The batch takes the place of its last piece.

import { RecordKind, type Contents } from "./record.js";

const PIECE_BYTES = 1024 * 1024;
const LENGTH_BYTES = 4;

export function isLarge(payload: Buffer): boolean {
  return payload.length > PIECE_BYTES;
}

export function* piecesOf(batch: Contents): Generator<Contents> {
  const { payload } = batch;
  const first = Buffer.alloc(LENGTH_BYTES);
  first.writeUInt32LE(payload.length);
  yield { ...batch, kind: RecordKind.FirstPiece, payload: first };
  for (let at = 0; at < payload.length; at += PIECE_BYTES) {
    yield { ...batch, kind: RecordKind.NextPiece, payload: payload.subarray(at, at + PIECE_BYTES) };
  }
}

/** The unfinished batches of one segment. A seal drops them, and their writers start again. */
export class Pieces {
  private readonly open = new Map<string, { payload: Buffer; filled: number }>();

  get isEmpty(): boolean {
    return this.open.size === 0;
  }

  /** Returns the whole batch with its last piece. */
  add({ kind, member, payload }: Contents): Buffer | undefined {
    if (kind === RecordKind.FirstPiece) {
      this.open.set(member, { payload: Buffer.allocUnsafeSlow(payload.readUInt32LE()), filled: 0 });
      return undefined;
    }
    const batch = this.open.get(member);
    if (batch === undefined) return undefined;
    batch.filled += payload.copy(batch.payload, batch.filled);
    if (batch.filled < batch.payload.length) return undefined;
    this.open.delete(member);
    return batch.payload;
  }
}
