// Next.js adds each variable that it sees "use cache" read to the key, which would keep the servers apart.
const { NAME } = Reflect.get(process, "env");

/** Differs for each render, and says which process made it. */
export const stamp = () => `[[${NAME} ${Math.random()}]]`;
