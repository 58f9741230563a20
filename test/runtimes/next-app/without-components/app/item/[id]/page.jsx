import { unstable_cache } from "next/cache";
import { notFound } from "next/navigation";
import { stamp } from "../../../stamp.js";

export const generateStaticParams = () => [{ id: "built" }];

export default async function Page({ params }) {
  const { id } = await params;
  if (id === "missing") notFound();
  await unstable_cache(async () => id, [id], { tags: [`item-${id}`] })();
  return stamp() + (id.startsWith("large") ? "x".repeat(30_000) : "");
}
