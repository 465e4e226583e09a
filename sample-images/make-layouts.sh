#!/bin/sh
# Makes a sample of each built-in layout. Usage:
#   make-layouts.sh [path to fsdive]
. "$(dirname "$0")/start.sh"
export SOURCE_DATE_EPOCH=1700000000

# sample LAYOUT SIZE BYTES [COMMANDS]
# The file `large` has so many BYTES: enough for an indirect block, or for a chain with a jump in it.
sample() {
    numbered "$3"
    "$fsdive" > /dev/null <<END
mkfs $1 $1.img $2
echo "This is a disk of the layout $1. Try:" > ${readme:-readme}
echo "  layout $1   the description that fsdive reads it by" >> ${readme:-readme}
echo "  map; explain ${large:-large} $(($3 - 32))" >> ${readme:-readme}
echo "Deleting this file leaves a gap." > ${gap:-gap}
echo "Hello, world!" > ${hello:-hello}
rm ${gap:-gap}
put $3 ${large:-large}
${4:-}
END
    gzip -9n < "$1.img" > "$samples/layouts/$1.img.gz"
}

nested='mkdir docs; echo "This file is one level down." > docs/note'
(readme=1 hello=2 large=3 gap=4; sample simplefs 80K 24576)
sample ufs 144K 12288 "$nested"
sample ufs-davis 144K 12288 "$nested"
sample wfs 144K 5120 "$nested"
sample easyfs 1M 16384
sample jos 128K 45056 "$nested"
sample pintos 256K 4096
sample nachos 128K 1024
sample os161 128K 10240 "$nested"
sample ucore 256K 53248 "$nested; ln -s docs/note link"
sample uvic 128K 4096 "$nested"
sample pennfat 32K 2048 "ln -s hello link"
