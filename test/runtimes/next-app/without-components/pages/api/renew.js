export default async function renew(request, response) {
  await response.revalidate("/old");
  response.end();
}
