import { revalidateTag } from "next/cache";
import { store } from "../../store.mjs";

export const runtime = "edge";
export { GET } from "../data/route.js";

export async function POST(request) {
  revalidateTag((await request.json()).tag, { expire: 0 });
  try {
    return new Response(store.get("key"));
  } catch (error) {
    return new Response(error.message);
  }
}
