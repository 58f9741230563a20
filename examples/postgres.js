// Two members share a store through Postgres. Each has a pool of its own here, as it would on its own host.
//
//   DATABASE_URL=postgres://user:password@host/database node examples/postgres.js
import { Storage } from "hivemap";
import { postgresBackend } from "hivemap/postgres";
import pg from "pg";

const connectionString = process.env.DATABASE_URL;
if (!connectionString) {
  console.error("Set DATABASE_URL to a database in which this example may create tables.");
  process.exit(2);
}

const open = () => new Storage("example", { backend: postgresBackend(new pg.Pool({ connectionString })) });
const [admin, web] = [open(), open()];
await Promise.all([admin.sync(), web.sync()]);

web.watch("flags.checkout", ({ value }) => console.log(`web hears that the checkout is now: ${value}`));
admin.set("flags.checkout", "new");
await admin.sync();
await web.sync();

const numbers = await Promise.all([admin, web, web].map((store) => store.increment("orders")));
console.log(`order numbers: ${numbers.sort().join(", ")}`);

await web.close();
await admin.destroy();
