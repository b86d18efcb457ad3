// Swagger UI over our API definition.

const dark = matchMedia("(prefers-color-scheme: dark)");
const followScheme = () => document.documentElement.classList.toggle("dark-mode", dark.matches);
dark.addEventListener("change", followScheme);
followScheme();

const definition = new URL(document.getElementById("definition").href);
const spec = await (await fetch(definition)).json();
// It may be a backend's text, which Swagger UI would read as Markdown and HTML.
delete spec.info.description;

const key = definition.searchParams.get("api_key");
const ui = SwaggerUIBundle({
  spec,
  dom_id: "#swagger",
  deepLinking: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
  onComplete: () => key && ui.preauthorizeApiKey("keyInQuery", key),
});
