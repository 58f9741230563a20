import { cacheLife, cacheTag } from "next/cache";

export default async function Page() {
  "use cache";
  cacheLife("max");
  cacheTag("news");
  return <main>{`Made by process ${process.pid} at ${new Date().toISOString()}`}</main>;
}
