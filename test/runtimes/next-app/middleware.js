import { NextResponse } from "next/server";

export function middleware() {
  return NextResponse.next({ headers: { "x-middleware-runtime": process.env.NEXT_RUNTIME } });
}
