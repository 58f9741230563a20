export interface Timer {
  cancel(): void;
  /** A timer starts out not keeping the process alive. */
  keepAlive(on: boolean): void;
}
