// The code under test is the built package, with these edits made as it is loaded.

import { loadBuild } from "./machine/build.js";

const size = (file, name, value) => [file, new RegExp(`const ${name} = .*;`), `const ${name} = ${value};`];

export const FRESH_BYTES = 6000;
export const MAX_LOG_BYTES = 7000;

/** So that a few kilobytes of data fill segments, chunks and queues. */
const SMALL_SIZES = [
  size("log/log.js", "FRESH_BYTES", FRESH_BYTES),
  size("log/log.js", "BACKLOG_BYTES", 2000),
  size("log/snapshot-schedule.js", "LOG_BYTES", 3000),
  size("backends/local/log-writer.js", "MAX_LOG_BYTES", MAX_LOG_BYTES),
  size("backends/local/files/snapshot-writer.js", "RETAINED_BYTES", 5000),
  size("backends/local/files/snapshot-writer.js", "SLICE_CHUNKS", 2),
  size("backends/local/files/segment.js", "READ_BYTES", 500),
  size("backends/local/files/pieces.js", "PIECE_BYTES", 450),
  size("backends/local/files/migration.js", "STEP_BYTES", 100),
  size("backends/local/ipc/broadcast.js", "GROUP_BYTES", 1000),
  size("data/arena.js", "SLAB_BYTES", 2048),
  size("data/arena.js", "LARGE_BYTES", 512),
  size("data/arena.js", "SLACK_BYTES", 4096),
  size("replica/decoded.js", "FREE_BYTES", 100),
  size("replica/decoded.js", "LEAST_BUDGET_BYTES", 300),
  size("replica/decoded.js", "ODDS", 2),
  size("replica/decoded.js", "PERIOD_MS", 200),
  size("replica/overlay.js", "UNFOLDED_DRAFTS", 1),
  size("data/edit.js", "FEW_CHILDREN", 1),
  size("data/read.js", "DECODED_BYTES", 12),
  size("data/packed-children.js", "READ_NODES", 1),
  size("data/prefixes.js", "BUCKET_KEYS", 2),
  size("replica/overlay.js", "COSTLY_STEPS", 1),
  size("replica/outbox.js", "BATCH_BYTES", 400),
  size("replica/snapshot.js", "CHUNK_ROWS", 8),
];

const FILES = "backends/local/files";

/** Each takes out one safeguard, to show that the simulator notices. */
export const MUTATIONS = {
  fence: [
    [
      "backends/local/election/seat.js",
      /\bfile\(name\) \{/,
      'file(name) { if (name === "snapshot") return this.folder.file(this.name + ".draft");',
    ],
  ],
  repeats: [["replica/machine.js", " || record.counter !== member.counter + 1", ""]],
  checksum: [["backends/local/files/frame.js", 'throw new Error("a checksum is wrong");', ";"]],
  seal: [[`${FILES}/appender.js`, /\bvoided\(\) \{/, "voided() { this.written = []; return;"]],
  tears: [[`${FILES}/tears.js`, /function judgeTear\(.*\) \{/, "$& return 0;"]],
  fragments: [[`${FILES}/tears.js`, /function withoutFragments\(.*\) \{/, "$& return end;"]],
  salt: [[`${FILES}/record.js`, "record.indexOf(marker, 1) < 0", "true"]],
  vouching: [[`${FILES}/segment.js`, /throw new Error\("(a record's writer|some of it has been blanked).*/g, ";"]],
  synced: [[`${FILES}/log-checks.js`, /function findLaterLog\(.*\) \{/, "$& return false;"]],
  "on-demand": [[`${FILES}/log-reader.js`, /const isDoubtful = .*/, "const isDoubtful = !segment;"]],
  base: [[`${FILES}/snapshot-file.js`, "snapshot.label.position === 0", "false"]],
  end: [[`${FILES}/snapshot-writer.js`, /!\(0, \w+\.createSegment\)\(host, folder, place, origin, true\)/, "false"]],
  unsynced: [[`${FILES}/log-sync.js`, 'disk.open(note, "create")', "undefined"]],
  inspection: [["backends/local/log-writer.js", " || log.isSuspect ||", " ||"]],
  repair: [[`${FILES}/log-reader.js`, "fields[3] === true", "false"]],
  "second-look": [[`${FILES}/log-reader.js`, "return segment && segment.file.size() > segment.looked", "return false"]],
  bound: [["backends/local/log-writer.js", /log\.logBytes > Math/, "0 > Math"]],
  renewal: [["replica/machine.js", "argument === 0 ||", "true ||"]],
  exit: [["log/log.js", /\bexit\(\) \{/, "exit() { return;"]],
  fresh: [["log/log.js", "this.read(FRESH_BYTES, Infinity);", ""]],
  clock: [["replica/replica.js", "this.clock.realNow()", "this.clock.now()"]],
  upgrade: [[`${FILES}/migration.js`, /const runs = .*/, "const runs = () => false;"]],
  fsync: [["backends/local/local-driver.js", 'settings.fsync === "always"', "false"]],
  lease: [["coordination/claimant.js", /\bleaseHolds\(\) \{/, "leaseHolds() { return true;"]],
  clear: [["replica/machine.js", "return this.clear(op);", "return;"]],
  lapse: [["replica/machine.js", "if (late)", "if (false)"]],
  invalidate: [["replica/machine.js", "claims.spoilLoadsTagged(tag);", ";"]],
  overlay: [["replica/overlay.js", /\b(root|peek)\(key\) \{/g, "$& return this.entries.roots.get(key);"]],
  spoil: [["replica/machine.js", /(\bdelete\(op, time\) \{)\s*this\.state\.claims\.spoilLoads\(op\.path\);/, "$1"]],
};

const builds = new Map();

export function buildWith(mutation) {
  if (mutation !== undefined && !Object.hasOwn(MUTATIONS, mutation)) throw new Error(`No mutation "${mutation}".`);
  if (!builds.has(mutation)) builds.set(mutation, loadBuild([...SMALL_SIZES, ...(MUTATIONS[mutation] ?? [])]));
  return builds.get(mutation);
}
