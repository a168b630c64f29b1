package ebcdic

import (
	"strconv"
	"strings"
	"sync"

	"golang.org/x/text/encoding/charmap"
)

// Each of these pages is ISO 8859-1 in an order of its own, given as the bytes
// that differ from IBM-037. Its twin has the euro in place of the currency sign.
var pages = []struct {
	plain, twin CodePage
	changes     string
}{
	// United States, Canada
	{37, 1140, ""},
	// Germany, Austria
	{273, 1141, "43{ 4AÄ 4F! 59~ 5AÜ 5F^ 63[ 6Aö 7C§ A1ß B0¢ B5@ BA¬ BB| C0ä CC¦ D0ü DC} E0Ö EC\\ FC]"},
	// Denmark, Norway
	{277, 1142, "47} 4A# 4F! 5A¤ 5BÅ 5F^ 67$ 6Aø 70¦ 7BÆ 7CØ 80@ 9C{ 9E[ 9F] A1ü B0¢ BA¬ BB| C0æ D0å DC~"},
	// Finland, Sweden
	{278, 1143, "43{ 47} 4A§ 4F! 51` 5A¤ 5BÅ 5F^ 63# 67$ 6Aö 71\\ 79é 7BÄ 7CÖ 9F] A1ü B0¢ B5[ BA¬ BB| C0ä CC¦ D0å DC~ E0É EC@"},
	// Italy
	{280, 1144, "44{ 48\\ 4A° 4F! 51] 54} 58~ 5Aé 5F^ 6Aò 79ù 7B£ 7C§ 90[ A1ì B0¢ B1# B5@ BA¬ BB| C0à CD¦ D0è DD` E0ç"},
	// Spain, Latin America
	{284, 1145, "49¦ 4A[ 5A] 69# 6Añ 7BÑ A1¨ B0¢ BA^ BB! BD~"},
	// United Kingdom
	{285, 1146, "4A$ 5B£ A1¯ B0¢ B1[ BA^ BC~"},
	// France
	{297, 1147, "44@ 48\\ 4A° 4F! 51{ 54} 5A§ 5F^ 6Aù 79µ 7B£ 7Cà 90[ A0` A1¨ B0¢ B1# B5] BA¬ BB| BD~ C0é D0è DD¦ E0ç"},
	// International
	{500, 1148, "4A[ 4F! 5A] 5F^ B0¢ BA¬ BB|"},
	// Iceland
	{871, 1149, "4AÞ 4F! 5AÆ 5FÖ 79ð 7CÐ 8C` 8E{ 9C} 9E] A1ö AC@ AE[ B0¢ BA¬ BB| BE\\ C0þ CC~ D0æ E0´ EC^"},
	// z/OS UNIX
	{1047, 0, "5F^ AD[ B0¬ BAÝ BB¨ BD]"},
}

const currencySign = '¤'

type table struct {
	toLatin1, fromLatin1 [256]byte
	currency             rune // what stands at the currency sign's byte
}

var tables = sync.OnceValue(func() map[CodePage]*table {
	all := make(map[CodePage]*table)
	for _, page := range pages {
		t := table{currency: currencySign}
		for b := range t.toLatin1 {
			t.toLatin1[b] = byte(charmap.CodePage037.DecodeByte(byte(b)))
		}
		for change := range strings.FieldsSeq(page.changes) {
			b, _ := strconv.ParseUint(change[:2], 16, 8) // the tests check every byte
			t.toLatin1[b] = byte([]rune(change)[2])
		}
		for b, latin1 := range t.toLatin1 {
			t.fromLatin1[latin1] = byte(b)
		}
		all[page.plain] = &t
		if page.twin != 0 {
			all[page.twin] = &table{t.toLatin1, t.fromLatin1, '€'}
		}
	}
	return all
})
