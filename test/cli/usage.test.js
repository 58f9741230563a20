import fs from "node:fs";
import { expect, test } from "vitest";
import { tempFolder } from "../support/index.js";
import { bin, hivemap, manifest, start, stoppedStore } from "./support.js";

const COMMANDS = "get set delete invalidate keys members stats watch top export import verify repair migrate".split(
  " ",
);

test("--version prints the package's, also through a link as npm makes", async () => {
  const link = `${tempFolder()}/hivemap`;
  fs.symlinkSync(bin, link);
  const expected = { code: 0, stdout: `${manifest.version}\n`, stderr: "" };
  expect(await start(process.execPath, [link, "--version"]).result).toEqual(expected);
  expect(fs.readFileSync(bin, "utf8")).toMatch(/^#!\/usr\/bin\/env node\n/);
});

test("--help lists every command, and a command's help its own options", async () => {
  const { code, stdout } = await hivemap(["--help"]);
  expect(code).toBe(0);
  expect([...stdout.matchAll(/^ {2}(\w+) <store>/gm)].map(([, name]) => name)).toEqual(COMMANDS);
  expect((await hivemap(["set", "-h"])).stdout).toContain("--ttl <time>");
  expect((await hivemap(["help", "top"])).stdout).toContain("--interval <time>");
});

test.each([
  ["", "Name a command"],
  ["fetch s", 'Unknown command "fetch"'],
  ["constructor s", "Unknown command"],
  ["get", "<store> is missing"],
  ["set s key", "<value> is missing"],
  ["keys s a b", "Too many operands"],
  ["get s a --jsno", "Unknown option --jsno"],
  ["get s a --path", "--path needs a value"],
  ["get s a --path --json", "--path needs a value"],
  ["get s a --ttl 5", "get does not take --ttl"],
  ["set s a 1 --ttl soon", "--ttl must be a time"],
  ["set s a 1 --ttl -5", "--ttl must be a time"],
  ["set s id 12345678901234567891", "or pass --string"],
  ["top s --count 0", "--count must be a whole number"],
  ["import s file --format csv", "--format must be"],
  ["keys data/s.db", "its folder with --path"],
  ["keys s --redis localhost", "--redis needs a URL"],
])("`hivemap %s` is wrong usage", async (line, message) => {
  const cwd = tempFolder();
  const { code, stdout, stderr } = await hivemap(line.split(" ").filter(Boolean), { cwd });
  expect(stderr).toContain(message);
  expect([code, stdout, fs.readdirSync(cwd)]).toEqual([2, "", []]);
});

test.each(["keys", "export", "top"])("%s is quiet when its reader goes", async (command) => {
  const cli = await stoppedStore((store) => {
    for (let n = 0; n < 2000; n++) store.set(`${n}`.padEnd(1000, "k"), n);
  });
  const run = cli.start(command, ...(command === "top" ? ["--interval", "10"] : []));
  run.child.stdout.once("data", () => run.child.stdout.destroy());
  expect(await run.result).toMatchObject({ code: 0, stderr: "" });
});

test.runIf(fs.existsSync("/dev/full"))("an export to a full disk fails", async () => {
  const cli = await stoppedStore((store) => store.set("a", 1));
  const full = fs.openSync("/dev/full", "w");
  const result = await hivemap(cli.args("export"), { stdio: ["pipe", full, "pipe"] });
  fs.closeSync(full);
  expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/Cannot write the output \(ENOSPC/) });
});
