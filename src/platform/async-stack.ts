// Tells which call is waiting for another, from the chain of awaits that V8 follows for a stack trace. Unlike
// AsyncLocalStorage it hooks no promise, so it costs nothing until it is asked. Where there is no such chain, nothing
// is found.

const MAX_FRAMES = 200;
let lastMark = 0;

export interface MarkedCall {
  readonly mark: string;
  readonly result: Promise<unknown>;
}

/** Runs `work` under a frame with a name of its own. */
export function callMarked(work: () => unknown): MarkedCall {
  const mark = `hivemapLoad${++lastMark}`;
  const call = async (): Promise<unknown> => await work();
  return { mark, result: Object.defineProperty(call, "name", { value: mark })() };
}

/** Whether the marked call awaits the async function that awaits this, however many lie between. */
export async function isAwaitedBy({ mark }: MarkedCall): Promise<boolean> {
  // The callers take a turn to begin waiting, and another if they return the promise.
  for (let turn = 0; turn < 2; turn++) await Promise.resolve();
  const { stackTraceLimit, prepareStackTrace } = Error as { stackTraceLimit: number; prepareStackTrace?: unknown };
  const hasMark = (_: Error, frames: NodeJS.CallSite[]): boolean =>
    frames.some((frame) => frame.getFunctionName() === mark);
  // Not assignments, which throw where the built-ins are frozen.
  Reflect.set(Error, "stackTraceLimit", MAX_FRAMES);
  Reflect.set(Error, "prepareStackTrace", hasMark);
  try {
    return (new Error().stack as unknown) === true;
  } finally {
    Reflect.set(Error, "stackTraceLimit", stackTraceLimit);
    Reflect.set(Error, "prepareStackTrace", prepareStackTrace);
  }
}
