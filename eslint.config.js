import { fileURLToPath } from "node:url";
import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import ts from "typescript-eslint";
import { layout } from "./eslint.layout.js";

export default defineConfig(
  { ignores: ["dist", "**/node_modules"] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ["**/*.cjs"], rules: { "@typescript-eslint/no-require-imports": "off" } },
  {
    files: ["src/**/*.ts"],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  {
    files: ["src/**/*.{ts,cts,mts}"],
    plugins: { hivemap: { rules: { layout } } },
    rules: { "hivemap/layout": ["error", fileURLToPath(new URL("src", import.meta.url))] },
  },
);
