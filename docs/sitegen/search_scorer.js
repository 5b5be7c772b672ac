// How the search ranks its results. An entry of the reference or the glossary comes before a page that mentions it.
var Scorer = {
  objNameMatch: 20,
  objPartialMatch: 6,
  objPrio: {0: 5, 1: 5, 2: -5},
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  score([page, title, anchor, description, score]) {
    const query = new URLSearchParams(location.search).get("q").trim().toLowerCase()
    const name = title.split(" > ").pop().toLowerCase()
    return score + (name == query ? 50 : 0) + (page == "docs/glossary" && anchor ? 5 : 0)
  },
}
