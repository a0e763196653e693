// Run from the repository's root, which the patterns are relative to.

import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/gen/"] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error", "no-eval": "error" } },
  { files: ["client/examples/node/**"], languageOptions: { globals: globals.node } },
  {
    files: ["server/internal/web/**"],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-properties": ["error", ...["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe", "write"]
        .map((property) => ({ property, message: "Users' text must stay text; build elements with dom.js." }))],
    },
  },
];
