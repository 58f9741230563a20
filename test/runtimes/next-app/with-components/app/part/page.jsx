import { cacheLife, cacheTag } from "next/cache";
import { connection } from "next/server";
import { Suspense } from "react";
import { stamp } from "../../stamp.js";

async function cached(id) {
  "use cache";
  cacheTag(`part-${id}`);
  cacheLife(id === "timed" ? { revalidate: 1, expire: 3600 } : "max");
  return stamp();
}

async function Part({ searchParams }) {
  await connection();
  return cached((await searchParams).id);
}

export default function Page({ searchParams }) {
  return (
    <Suspense>
      <Part searchParams={searchParams} />
    </Suspense>
  );
}
