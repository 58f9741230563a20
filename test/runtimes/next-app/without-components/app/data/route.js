export async function GET(request) {
  const tag = new URL(request.url).searchParams.get("tag");
  const response = await fetch(`${process.env.ORIGIN}/${tag}`, { cache: "force-cache", next: { tags: [tag] } });
  return new Response(await response.text());
}
