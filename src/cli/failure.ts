export const Exit = { Ok: 0, Failed: 1, Usage: 2 } as const;

/** Ends the command with a message for the user, and no stack. */
export class Failure extends Error {
  constructor(
    message: string,
    readonly exitCode: number = Exit.Failed,
  ) {
    super(message);
  }
}

export function usageError(message: string): Failure {
  return new Failure(message, Exit.Usage);
}
