import { store } from "../../store.mjs";

export async function POST() {
  await store.sync();
  const handles = store.members().filter(({ pid }) => pid === process.pid);
  return Response.json({ edit: 0, handles: handles.map(({ id }) => id) });
}
