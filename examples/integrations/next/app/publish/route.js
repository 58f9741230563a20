import { revalidateTag } from "next/cache";

// Whichever process gets this request, every process then serves a new page. A real application checks who is asking.
export function POST() {
  revalidateTag("news", { expire: 0 });
  return new Response("published");
}
