// Swagger UI over our API definition.

const dark = matchMedia("(prefers-color-scheme: dark)");
const followScheme = () => document.documentElement.classList.toggle("dark-mode", dark.matches);
dark.addEventListener("change", followScheme);
followScheme();

const spec = await (await fetch(document.getElementById("definition").href)).json();
// It may be a backend's text, which Swagger UI would read as Markdown and HTML.
delete spec.info.description;

SwaggerUIBundle({
  spec,
  dom_id: "#swagger",
  deepLinking: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
});
