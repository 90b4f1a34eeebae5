import js from "@eslint/js";
import typescript from "typescript-eslint";

export default [
  { ignores: ["dist"] },
  js.configs.recommended,
  ...typescript.configs.recommended,
  { files: ["test/*.js"], languageOptions: { globals: { Buffer: false, console: false, process: false } } },
  { rules: { eqeqeq: ["error", "smart"], "no-eval": "error", "prefer-const": "error" } },
];
