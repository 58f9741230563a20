// The command on a real pseudo-terminal, made by util-linux's `script`.
import { spawnSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { openStore, until } from "../support/index.js";
import { available, bin, commandFor, fileWith, start } from "./support.js";

const hasScript = /util-linux/.test(spawnSync("script", ["--version"], { encoding: "utf8" }).stdout ?? "");
const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

function onTerminal(args, redirection = "") {
  const line = `stty cols 200 rows 30; exec ${[process.execPath, bin, ...args].map(quote).join(" ")} ${redirection}`;
  return start("script", ["-qefc", line, "/dev/null"], { env: { TERM: "xterm", SHELL: "/bin/sh" } });
}

const HOSTILE = "a\x1b]0;title\x07\x9b2J\x7f\u202e\rb";
const ESCAPED = "a\\u001b]0;title\\u0007\\u009b2J\\u007f\\u202e";

describe.runIf(available("the program script", hasScript))("on a terminal", () => {
  test("control characters in stored text are escaped, but not in a pipe", async () => {
    const store = await openStore({ metadata: { note: HOSTILE } });
    store.set([HOSTILE], 1);
    store.set("text", HOSTILE);
    store.set(["two\nlines"], 1);
    await store.sync();
    const cli = commandFor(store);
    const commands = [
      ["get", "text"],
      ["get", "text", "--json"],
      ["keys"],
      ["members"],
      ["export"],
      ["top", "--count", "1"],
    ];
    const runs = [...commands, ["get", `${HOSTILE}!`]].map((words) => onTerminal(cli.args(...words)));
    const watching = onTerminal(cli.args("watch", "--count", "1"));
    await until(() => watching.stdout.includes("Watching"));
    store.set([HOSTILE], HOSTILE);
    for (const run of [...runs, watching]) {
      const { stdout } = await run.result;
      expect(stdout).toContain(ESCAPED);
      expect(stdout.replaceAll("\r\n", "")).not.toMatch(/[\p{Cc}\u202e]/u);
    }
    expect(JSON.parse(runs[1].stdout)).toBe(HOSTILE);
    expect(runs[2].stdout).toContain("two\\u000alines");
    expect(await cli.text("get", "text")).toBe(`${HOSTILE}\n`);
  });

  test.each([
    ["q", 0],
    ["\x03", 130],
  ])("top redraws the screen, and gives it back after the key %j", async (key, exitCode) => {
    const store = await openStore({ metadata: { note: HOSTILE } });
    const run = onTerminal(commandFor(store).args("top", "--interval", "50"));
    await until(() => run.stdout.includes("0 entries"));
    store.set("a", 1);
    await until(() => run.stdout.includes("1 entry"));
    run.child.stdin.write(key);
    const { code, stdout } = await run.result;
    expect([code, stdout.startsWith("\x1b[?1049h"), stdout.endsWith("\x1b[?25h\x1b[?1049l")]).toEqual([
      exitCode,
      true,
      true,
    ]);
    expect(stdout).toContain(ESCAPED);
  });

  test("import and export show their progress, and clear it", async () => {
    const cli = commandFor();
    const { stdout } = await onTerminal(cli.args("import", fileWith('{"a": 1, "b": 2}'))).result;
    expect(stdout).toMatch(/Checking 100% \[#+\].*Importing 100% \[#+\]/s);
    expect(stdout.endsWith("\r\x1b[KImported 2 entries.\r\n")).toBe(true);
    const exported = await onTerminal(cli.args("export"), `> ${quote(fileWith(""))}`).result;
    expect(exported.stdout).toMatch(/Exporting +50% \[#+-+\].*\[KExported 2 entries\.\r\n$/s);
  });
});
