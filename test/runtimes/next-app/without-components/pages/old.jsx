import { stamp } from "../stamp.js";

export const getStaticProps = () => ({ props: { text: stamp() } });

export default function Page({ text }) {
  return text;
}
