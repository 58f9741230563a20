/** The users that this thread has opened stores as. */
const users = new Set<number | undefined>();

export function noteUser(): void {
  users.add(process.geteuid?.());
}

/** What to tell a process that is refused its own files, if it has changed its user since it opened a store. */
export function changedUserAdvice(): string | undefined {
  const now = process.geteuid?.();
  const before = [...users].find((user) => user !== now);
  return before === undefined
    ? undefined
    : `This process opened a store as user ${before}, and is now user ${now}. ` +
        "Open the store after dropping privileges, and give any files that it has made to the new user.";
}
