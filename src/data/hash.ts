/** Keys come from outside, and must not be chosen to collide. Nothing that a caller sees depends on the seed. */
export const SEED = (Math.random() * 2 ** 32) | 0;

/** The hash of a key that is one character longer. */
export function mix(hash: number, code: number): number {
  hash = Math.imul(hash ^ code, 0x9e3779b1);
  return hash ^ (hash >>> 15);
}

export function hashOf(key: string): number {
  let hash = SEED;
  for (let i = 0; i < key.length; i++) hash = mix(hash, key.charCodeAt(i));
  return hash;
}
