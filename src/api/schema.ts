// The types that check paths against `Storage<Schema>`. A path is parsed and followed, rather than all paths being
// listed, so large and recursive schemas cost the compiler nothing.

import type { LoadContext, Path, Untyped } from "./types.js";

type IsAny<T> = 0 extends 1 & T ? true : false;

/** What paths do not descend into. */
type Opaque = Date | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown> | ArrayBufferView;

type Unquote<S> = S extends `"${infer Key}"` | `'${infer Key}'` ? Key : S;
type Dots<S extends string> = S extends `${infer Head}.${infer Rest}` ? [Head, ...Dots<Rest>] : [S];
type Split<S extends string> = S extends `${infer Head}[${infer Key}]${infer Rest}`
  ? [
      ...(Head extends "" ? [] : Dots<Head>),
      Unquote<Key>,
      ...(Rest extends "" ? [] : Split<Rest extends `.${infer After}` ? After : Rest>),
    ]
  : Dots<S>;

type Child<T, Key> = T extends Opaque
  ? never
  : T extends object
    ? Key extends keyof T
      ? T[Key]
      : Key extends `${infer Index extends number}`
        ? Index extends keyof T
          ? T[Index]
          : never
        : string extends Key
          ? T extends readonly unknown[]
            ? T[number]
            : T[keyof T]
          : never
    : never;

type Follow<T, Keys> = unknown extends T
  ? T
  : Keys extends readonly []
    ? Exclude<T, undefined>
    : Keys extends readonly [infer Key, ...infer Rest]
      ? Follow<Child<T, Key>, Rest>
      : unknown;

/** The type at a path of a schema: `never` if the schema has no such path, `unknown` if the path is any string. */
export type ValueAt<Schema, P> = P extends string
  ? string extends P
    ? string extends keyof Schema
      ? Schema[string & keyof Schema]
      : unknown
    : Follow<Schema, Split<P>>
  : Follow<Schema, P extends number ? [P] : P>;

/** No value has this type. In a union it steers the compiler, and admits nothing more. */
interface Nothing {
  readonly nothing: never;
}

/** Makes TypeScript 5.0, which sees no `const` through a conditional type, take an array as a tuple of literals. */
type Literals = Nothing & readonly ["" | 0, ...("" | 0)[]];

/** `P` if the schema has that path; otherwise its keys, for the editor to suggest. */
export type PathIn<Schema, P> = [P] extends [never]
  ? never
  : [ValueAt<Schema, P>] extends [never]
    ? (keyof Schema & string) | Literals
    : P;

/** Any path, where there is a schema. */
export type SchemaPath<Schema> = IsAny<Schema> extends true ? never : Path;

/** Any path, where there is none. */
export type FreePath<Schema> = IsAny<Schema> extends true ? Path : never;

/** The type of a schema's entries. */
export type EntryOf<Schema> = IsAny<Schema> extends true ? Untyped : Exclude<Schema[keyof Schema], undefined>;

/** `T`, but nothing is inferred from it. TypeScript has `NoInfer` only from 5.4 on. */
export type Given<T> = [T][T extends unknown ? 0 : never];

export type MaybePromise<T> = T | PromiseLike<T>;

/** Were it a bare function type, a subclass whose `getOrSet` knows only loaders without a context would not compile. */
export type TimedLoader<T> = ((context: LoadContext) => MaybePromise<T>) | Nothing;

/** What `view` makes of a value. */
export type Frozen<T> = unknown extends T
  ? T
  : T extends ReadonlyMap<infer Key, infer Value>
    ? ReadonlyMap<Frozen<Key>, Frozen<Value>>
    : T extends ReadonlySet<infer Item>
      ? ReadonlySet<Frozen<Item>>
      : T extends Opaque | RegExp | ArrayBuffer
        ? T
        : { readonly [Key in keyof T]: Frozen<T[Key]> };
