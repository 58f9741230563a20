import { stamp } from "../stamp.js";

export default function Page() {
  return stamp();
}
