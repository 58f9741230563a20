// What passes between the processes of a cluster. A process is known by its worker id, and the primary by 0.

export const PRIMARY = 0;

/**
 * Node emits a message whose `cmd` starts with "NODE_" as "internalMessage", so the application's own "message"
 * listeners never meet ours. The number is the version of this protocol.
 */
const COMMAND = "NODE_HIVEMAP_1";

/** The primary's pid, in the environment of the workers that it forks after `relay()`. */
export const RELAY_VARIABLE = "HIVEMAP_RELAY";

/** The same with the relay's id, so that a worker need not wait for a primary that is busy. */
export const RELAY_ID_VARIABLE = "HIVEMAP_RELAY_ID";

/** The two ends of a connection have opposite numbers. `end` is the receiver's. */
export type EndMessage =
  | { type: "open"; end: number; seat: string }
  | { type: "opened" | "close"; end: number }
  /** Base64, which both serialization modes carry. */
  | { type: "data"; end: number; bytes: string }
  | { type: "taken"; end: number; count: number };

export type Body = EndMessage | { type: "hello" } | { type: "welcome"; relay: string } | { type: "gone" };

/** `peer` is the addressee on the way to the relay, and the sender on the way from it. */
export type Message = Body & { peer: number };

/** One side of a worker's IPC channel. */
export interface Channel {
  readonly connected: boolean;
  send?(message: object, callback: () => void): unknown;
  on(event: string, listener: (message: unknown) => void): unknown;
}

export function sendOver(channel: Channel, message: Message): void {
  // With a callback, a failure is not thrown at the application. "disconnect" follows it.
  if (channel.connected) channel.send?.({ cmd: COMMAND, message }, ignore);
}

function ignore(): void {}

export function receiveFrom(channel: Channel, listener: (message: Message) => void): void {
  channel.on("internalMessage", (envelope) => {
    const { cmd, message } = envelope as { cmd: string; message: Message };
    if (cmd === COMMAND) listener(message);
  });
}

/** A place for what a process has one of, though it may load both builds of this package. */
export function processWide<T>(name: string): { current?: T } {
  const places = globalThis as unknown as Record<symbol, { current?: T }>;
  return (places[Symbol.for(`${COMMAND}.${name}`)] ??= {});
}
