/** A callback in Node's style. */
export type Callback<T = void> = (error: Error | null, result?: T) => void;

/** Runs the application's code. What it throws is an uncaught exception, not a rejection or an error of the store. */
export function callOut(code: () => void): void {
  try {
    code();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}

/** Hands the outcome of `work` to `callback`. Without one, a failure becomes a warning. */
export function settle<T>(work: Promise<T>, callback: Callback<T> | undefined): void {
  work.then(
    (result) => callOut(() => callback?.(null, result)),
    (error: Error) => (callback ? callOut(() => callback(error)) : process.emitWarning(error)),
  );
}
