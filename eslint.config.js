import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import typescript from 'typescript-eslint'

/** Imports go one way: app → routes → mounts → table → kernel. */
function mayNotImport(files, ...groups) {
  return { files, rules: { 'no-restricted-imports': ['error', { patterns: groups }] } }
}
const HTTP = ['fastify', '@fastify/*', 'node:http', '**/http/*', '**/routes/*']

export default defineConfig(
  { ignores: ['dist/', '.tap/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { 'eqeqeq': ['error', 'smart'], 'prefer-const': 'error' } },
  {
    files: ['{src,routes,schemas}/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  { files: ['test/**/*.ts'], extends: [typescript.configs.recommended] },
  mayNotImport(['src/*.ts', 'src/http/**', 'routes/**', 'schemas/**'], 'koffi'),
  mayNotImport(['src/mounts/**'], 'koffi', ...HTTP),
  mayNotImport(['src/table/**'], 'koffi', '**/mounts/*', ...HTTP),
  mayNotImport(['src/kernel/**'], '**/table/*', '**/mounts/*', ...HTTP),
)
