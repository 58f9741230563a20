// A benchmark process: it runs the `jobs` of one workload module, as its parent asks.
const { jobs } = await import(process.env.BENCH_MODULE);

process.on("message", async ({ id, job, args }) => {
  if (job === undefined) return;
  try {
    process.send({ id, value: await jobs[job](...args) });
  } catch (error) {
    process.send({ id, error: error.stack });
  }
});
process.on("disconnect", () => process.exit());
process.send({ id: 0 });
