import { Inode } from "./machine/file-system.js";

/**
 * Stands in for the release that wrote format 1: a manager that appends its own numbered writes, and takes one as
 * acknowledged if its seat is still there afterwards.
 */
export class OldRelease {
  #position = 0;
  #log;

  constructor(hive) {
    const { machine, logFolder } = hive;
    const { load, Capture } = machine.build;
    const { writeSnapshot } = load("backends/local/files/snapshot-file.js");
    this.hive = hive;
    this.process = machine.spawn();
    this.trail = hive.trails.of(this.process.name);
    this.claim = `${logFolder}/seat-1-old/claim`;
    const { disk, presence } = this.process.host;
    const { preemption } = machine;
    machine.preemption = 0;

    disk.makeFolder(`${logFolder}/seat-1-old`, true);
    const capture = new Capture(load("replica/snapshot.js").emptyState("old-release_"));
    Array.from(writeSnapshot(disk.open(hive.snapshot, "create"), capture, undefined));
    const claim = {
      protocol: 1,
      transport: "socket",
      seat: "seat-1-old",
      address: "sock",
      presence,
      folder: logFolder,
    };
    disk.open(this.claim, "create").write(Buffer.from(JSON.stringify(claim)), 0);
    disk.link(this.claim, `${logFolder}/term-1`);
    this.#log = machine.files.add(`${logFolder}/log-1-1`, new Inode(), "open");
    this.#frame([11, 1, "old-release_"]);
    const profile = { pid: 1, hostname: "simulated", presence, metadata: {}, maxSize: Infinity, maxBytes: Infinity };
    this.#record(0, "Join", [""], profile);
    for (let n = machine.random.integer(1, 12); n > 0; n--) this.#write();

    machine.files.syncAll();
    this.trail.durable = this.trail.synced;
    machine.preemption = preemption;
  }

  writeFor(ms) {
    const { machine } = this.hive;
    for (let at = 1; at < ms; at += ms / 8) this.process.after(at, () => this.#write());
    machine.scheduler.after(ms, () => this.process.kill());
  }

  #write() {
    const { trail, process, hive } = this;
    this.#record(++trail.written, "Set", [`trail-${process.name}`, `n${trail.written}`], trail.written);
    if (hive.machine.files.find(this.claim)) trail.synced = trail.written;
    else hive.machine.fail("upgrade: a member of the earlier release was deposed while it ran");
  }

  #record(counter, kind, path, value) {
    const { build, timeOfDay } = this.hive.machine;
    const { encodeBatch, Kind, operation } = build.load("replica/operation.js");
    const batch = encodeBatch([operation(Kind[kind], path, 0, build.load("data/encode.js").encodeValue(value))]);
    this.#frame([8, ++this.#position, 1, timeOfDay, "old", counter], batch);
  }

  #frame(head, payload) {
    this.#log.append(this.hive.machine.build.load("backends/local/files/frame.js").encodeFrame(head, payload));
  }
}
