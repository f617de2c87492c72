// A job is one request, whose answer is a line of JSON for each event. Aborting it stops the job.

const GONE = "Poolwise does not answer. Start it again with “poolwise serve”; your entries are kept.";

export async function* events(view, body, signal) {
  try {
    const response = await fetch(`jobs/${view}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal,
    });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", done = false; !done; ) {
      const piece = await reader.read();
      done = piece.done;
      const lines = (rest + (done ? "\n" : piece.value)).split("\n");
      rest = lines.pop();
      for (const line of lines) if (line && !signal.aborted) yield JSON.parse(line);
    }
  } catch {
    if (!signal.aborted) yield { errors: [{ field: null, text: GONE }] };
  }
}

export function contentOf(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(";base64,")[1] ?? "");
    reader.onerror = reject;
    reader.readAsDataURL(file);
  });
}
