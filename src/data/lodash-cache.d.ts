declare module "lodash/_stringToPath.js" {
  /** The memoized parser behind `toPath`. */
  const stringToPath: { readonly cache?: { delete(path: string): boolean } };
  export default stringToPath;
}
