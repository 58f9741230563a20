import { stamp } from "../../../stamp.js";

export const revalidate = 2;
export const generateStaticParams = () => [{ id: "built" }];
export const GET = () => new Response(stamp());
